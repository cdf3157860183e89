"""What happens to curves before they are fitted: weights and a window."""
