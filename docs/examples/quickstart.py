"""Life expectancy against income, with countries as clusters."""

from clusternp import ClusterKernelReg, datasets

res = ClusterKernelReg.from_formula(
    "lifeExp ~ np.log(gdpPercap)", data=datasets.load_gapminder(), groups="country"
).fit()
print(res.summary())
res.plot_fit(cov_type=["lambda", "iid"]).savefig("quickstart.png", dpi=130)
