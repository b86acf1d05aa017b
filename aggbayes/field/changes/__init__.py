"""Steps, episodes and reversed signs in the loads, and the network as it is now."""
