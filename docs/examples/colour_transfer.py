"""Give a photograph the colours of another. Writes colour_transfer.png."""

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import qotkit

# By Rachel Michetti (CC0) and SpaceX (public domain), as shipped in scikit-image.
source, target = data.coffee() / 255, data.rocket() / 255
x, y = source.reshape(-1, 3), target.reshape(-1, 3)

# A sample of the pixels fixes the map, which then applies to every pixel.
rng = np.random.default_rng(0)
solution = qotkit.solve(rng.choice(x, 4000), rng.choice(y, 4000), neighbors=50)
moved = solution.transport(x)


def distance_to_target(colours):
    """The sliced Wasserstein distance on 20 fixed directions, in levels out of 255."""
    directions = np.random.default_rng(1).normal(size=(20, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    levels = np.linspace(0.0025, 0.9975, 200)
    ours, theirs = (np.quantile(directions @ c[::7].T, levels, axis=1) for c in (colours, y))
    return 255 * np.sqrt(np.mean((ours - theirs) ** 2))


scaled = (x - x.mean(0)) / x.std(0) * y.std(0) + y.mean(0)
distances = {
    "untouched": distance_to_target(x),
    "mean and spread matched": distance_to_target(scaled.clip(0, 1)),
    "qotkit": distance_to_target(moved),
}
for name, distance in distances.items():
    print(f"{name:<24} {distance:5.1f}")

pictures = {"Source": source, "Target": target, "Result": moved.reshape(source.shape)}
figure = Figure(figsize=(8.4, 2.15), layout="constrained")
for ax, (title, picture) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
    ax.imshow(picture.clip(0, 1))
    ax.set_title(title, fontsize=11)
    ax.set_axis_off()
figure.savefig("colour_transfer.png")
