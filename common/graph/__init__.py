"""The process graph: its topology, the hub that routes its messages, and the supervisor of its stages."""
