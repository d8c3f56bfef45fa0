"""Which of 64 terms predict the progression of diabetes? By orthogonal data augmentation."""

import fastoda

X, y = fastoda.datasets.load_diabetes(quadratic=True)
fit = fastoda.fit_linear(X, y, method="oda", seed=1)
print(fit)

print("\nThe most probable models:")
for model in fit.top_models(3).itertuples():
    print(f"  {model.probability:.3f}  {', '.join(model.predictors)}")

lower, upper = fit.predict_interval(X[:1], level=0.9)
print(
    f"\nThe first patient: {fit.predict(X[:1])[0]:.0f}, with a 90% interval of {lower[0]:.0f} to "
    f"{upper[0]:.0f}."
)
