"""What drives the risk. A method hands over its failures (`sampled`) or its tangent planes (`planes`)."""
