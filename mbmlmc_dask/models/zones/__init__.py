"""A part that is resolved only round its QoIs, and has an effective tensor elsewhere."""
