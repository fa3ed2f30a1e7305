"""Starting, resizing and stopping the processes of a cluster."""
