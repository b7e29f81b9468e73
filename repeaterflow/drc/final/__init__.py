"""The check of the finished layout. It imports the model and nothing of the router."""
