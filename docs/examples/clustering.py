"""Spectral clustering on the affinity and on a nearest-neighbour graph. Writes clustering.png."""

import numpy as np
from matplotlib.figure import Figure
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

from qotkit.estimators import QuadraticAffinity

# By E. Alpaydin and C. Kaynak, from the UCI repository, as shipped in scikit-learn.
images, labels = load_digits(return_X_y=True)
images, labels = images[::3], labels[::3]

# Drawn four times as large, with noise of a strength that differs from image to image.
rng = np.random.default_rng(0)
large = np.kron(images.reshape(-1, 8, 8), np.ones((4, 4))).reshape(len(images), -1)
noisy = large + rng.uniform(0, 12, (len(large), 1)) * rng.normal(size=large.shape)


def quadratic(k):
    clustering = SpectralClustering(10, affinity="precomputed", random_state=0)
    return make_pipeline(QuadraticAffinity(neighbors=k), clustering)


def nearest(k):
    return SpectralClustering(10, affinity="nearest_neighbors", n_neighbors=k, random_state=0)


sizes = [10, 30, 90]
scores = {}
figure = Figure(figsize=(7.5, 2.8), layout="constrained")
axes = figure.subplots(1, 2, sharey=True)
for ax, (name, x) in zip(axes, {"clean": images, "uneven noise": noisy}.items(), strict=True):
    for method, model in {"affinity": quadratic, "nearest neighbours": nearest}.items():
        scores[name, method] = [adjusted_rand_score(labels, model(k).fit_predict(x)) for k in sizes]
        print(f"{name:<13} {method:<19}", *(f"{score:.2f}" for score in scores[name, method]))
        ax.plot(sizes, scores[name, method], "o-", label=method)
    ax.set(title=name, xlabel="neighbours", xticks=sizes, ylim=(0, 1))
axes[0].set_ylabel("adjusted Rand index")
axes[0].legend(loc="lower left", frameon=False)
figure.savefig("clustering.png")
