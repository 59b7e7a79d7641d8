"""The frequency of predator–prey cycles in d = 1, and its singular term at weak damping."""

import doipeliti as dp

forms = dp.closed_form(dp.load("lotka-volterra"), dim=1, scheme="paper", gamma0=0.01)
print("omega_R =", forms.omega_R)
print("singular term:", forms.singular["omega_R"])
print("value:", forms.values["omega_R"])
