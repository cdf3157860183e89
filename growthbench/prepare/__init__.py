"""What happens to curves before they are fitted: weights, blanks, a window, and the search for flaws."""
