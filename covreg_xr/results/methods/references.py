"""The works that a methods paragraph may cite, by the name and year under which it does."""

REFERENCES = {
    "Bartlett, 1935": (
        "Bartlett, M. S. (1935). Some aspects of the time-correlation problem in regard to tests "
        "of significance. Journal of the Royal Statistical Society, 98(3), 536–543."
    ),
    "Bhattacharya and Dunson, 2011": (
        "Bhattacharya, A., and Dunson, D. B. (2011). Sparse Bayesian infinite factor models. "
        "Biometrika, 98(2), 291–306."
    ),
    "Fox and Dunson, 2015": (
        "Fox, E. B., and Dunson, D. B. (2015). Bayesian nonparametric covariance regression. "
        "Journal of Machine Learning Research, 16, 2501–2542."
    ),
    "Hoff, 2007": (
        "Hoff, P. D. (2007). Extending the rank likelihood for semiparametric copula estimation. "
        "The Annals of Applied Statistics, 1(1), 265–283."
    ),
    "Neal, 2011": (
        "Neal, R. M. (2011). MCMC using Hamiltonian dynamics. In Handbook of Markov Chain Monte "
        "Carlo, 113–162. Chapman and Hall/CRC."
    ),
    "Rubin, 1981": (
        "Rubin, D. B. (1981). The Bayesian bootstrap. The Annals of Statistics, 9(1), 130–134."
    ),
    "Vehtari et al., 2021": (
        "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B., and Bürkner, P.-C. (2021). "
        "Rank-normalization, folding, and localization: An improved R-hat for assessing "
        "convergence of MCMC. Bayesian Analysis, 16(2), 667–718."
    ),
}
