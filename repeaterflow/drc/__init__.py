"""The final check of an edit to a routed design. It imports the model and nothing of the router."""
