"""The methods that ours is compared with. They share no code with `covreg_xr`."""
