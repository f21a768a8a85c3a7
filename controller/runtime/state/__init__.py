"""What outlives the process: the state folder's files, and carrying on from them."""
