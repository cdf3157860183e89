"""What several curves say together: replicates, doses, controls and shared parameters."""
