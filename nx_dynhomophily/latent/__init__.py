"""What the nodes' estimates say: communities, positions and types."""
