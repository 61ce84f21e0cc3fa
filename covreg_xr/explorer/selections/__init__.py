"""What a user drags out on a plot, in the terms that a fit takes."""
