"""The server's side of SecAgg+ (Bell et al., 2020), in which every site is every other's neighbour."""
