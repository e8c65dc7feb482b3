"""Groups, the sphere, Wahba's problem, IMU preintegration and the integrator's implicit step."""
