apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: mbmlmc
spec:
  cluster: mbmlmc
  # One worker stays, so that the short rounds of a pilot never wait for a pod.
  minimum: 1
  maximum: 100
