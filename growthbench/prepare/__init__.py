"""What happens to curves before they are fitted: weights, blanks, a time window and a stop at the peak."""
