"""Fox and Dunson's model, with their Gibbs sampler and a collapsed one."""
