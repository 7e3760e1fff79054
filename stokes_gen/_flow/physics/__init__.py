"""What a flow may have besides velocity and pressure: a material that varies, and scalars."""
