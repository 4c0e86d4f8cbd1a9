"""The processes of the graph. No stage imports another; they meet only in messages."""
