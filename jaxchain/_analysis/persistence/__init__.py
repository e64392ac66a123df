"""Whether all species persist, from their invasion rates on the boundary."""
