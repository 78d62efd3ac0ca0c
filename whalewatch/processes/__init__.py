"""Starting and stopping servers and workers."""
