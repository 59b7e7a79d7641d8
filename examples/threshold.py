"""Where predators die out in mean field, and the exponents of that transition."""

import doipeliti as dp

result = dp.critical(dp.load("lotka-volterra"), parameter="lambda").to_dict()
print("upper critical dimension:", result["upper_critical_dimension"])
print("exponents:", result["exponents"])
