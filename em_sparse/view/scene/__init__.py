"""The 3D scene: described once in plain arrays, and drawn by PyVista or by the browser."""
