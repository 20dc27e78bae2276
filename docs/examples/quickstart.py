"""Life expectancy against income, with countries as clusters."""

import matplotlib.pyplot as plt

from clusternp import ClusterKernelReg, datasets

model = ClusterKernelReg.from_formula(
    "lifeExp ~ np.log(gdpPercap)", datasets.load_gapminder(), groups="country"
)
res, paper = model.fit(), model.fit("cr-cv")
print(res.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 4.3), layout="constrained")
res.plot_fit(left, band=True, units="original", rng=0)
paper.plot_fit(right, cov_type=["lambda", "cr", "iid"], data="none", units="original")
left.set_title("fit()")
right.set_title("fit('cr-cv'), with the paper's three intervals")
figure.savefig("quickstart.png", dpi=110)
