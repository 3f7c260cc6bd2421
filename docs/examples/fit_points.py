"""Fit points to a shape by gradient descent on the PyTorch loss. Writes fit_points.png."""

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.spatial import KDTree
from skimage import data
from sklearn.cluster import KMeans

from qotkit.torch import loss

# By Andreas Preuss (CC0), as shipped in scikit-image.
rows, columns = np.nonzero(~data.horse()[::4, ::4])
y = np.column_stack([columns, -rows]) / 100
start = y.mean(axis=0) + 0.05 * np.random.default_rng(0).normal(size=(200, 2))

x = torch.tensor(start, requires_grad=True)
fits = {}
for step in range(20):
    (gradient,) = torch.autograd.grad(loss(x, y, eps=2e-6), x)
    # The gradient is a point's weight times its offset from where it is sent: go half that way.
    x = (x - len(x) / 2 * gradient).detach().requires_grad_()
    if step in (0, 19):
        fits[f"step {step + 1}"] = x.detach().numpy()
fits["k-means"] = KMeans(len(start), n_init=1, random_state=0).fit(y).cluster_centers_

figure = Figure(figsize=(7.5, 2.3), layout="constrained")
distance, unevenness = {}, {}
for ax, (name, points) in zip(figure.subplots(1, 3), fits.items(), strict=True):
    distances, nearest = KDTree(points).query(y)
    shares = np.bincount(nearest, minlength=len(points))
    distance[name], unevenness[name] = np.sqrt(np.mean(distances**2)), shares.std() / shares.mean()
    print(f"{name:<8} distance {distance[name]:.4f}  unevenness {unevenness[name]:.2f}")
    ax.scatter(*y.T, s=3, marker="s", color="0.85")
    ax.scatter(*points.T, s=5)
    ax.set(title=name, aspect="equal")
    ax.set_axis_off()
figure.savefig("fit_points.png")
