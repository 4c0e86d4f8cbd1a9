"""What the stages share: messages, bus, topology, supervisor, rig, frames and files."""
