"""The method `auto`, and what it decides where the caller has not. `pipeline` has the whole flow."""
