"""Groups, the sphere, Wahba's problem and the integrator's implicit step."""
