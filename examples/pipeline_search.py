"""Search a pipeline's preprocessing, its choice of model and that model's settings together."""

from scipy.stats import loguniform
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sso_tune import SSOSearchCV

X, X_test, y, y_test = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)
pipeline = Pipeline([("scale", StandardScaler()), ("reduce", PCA()), ("model", SVC())])
shared = {"reduce__n_components": range(2, 31)}
space = [
    {
        **shared,
        "model": [SVC()],
        "model__C": loguniform(0.01, 1e3),
        "model__gamma": loguniform(1e-4, 1),
    },
    {**shared, "model": [KNeighborsClassifier()], "model__n_neighbors": range(1, 40)},
]

search = SSOSearchCV(pipeline, space, n_iter=40, cv=3, random_state=0, verbose=1).fit(X, y)
print(search.best_params_)
print(f"cross-validated {search.best_score_:.3f}, held out {search.score(X_test, y_test):.3f}")
