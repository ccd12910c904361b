"""The public calls, which run in the user's process: submit, Run, Result, solve."""
