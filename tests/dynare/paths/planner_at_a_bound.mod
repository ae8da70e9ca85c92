// Commitment when the interest rate cannot fall far, and the loss along that path.
var x pi i; varexo d;
model; x = x(+1) - (i - pi(+1)) + d; pi = 0.99*pi(+1) + 0.1*x; end;
planner_objective pi^2 + 0.25*x^2;
ramsey_model(planner_discount=0.99);
ramsey_constraints; i > -1; end;
shocks; var d; periods 1:4; values -2; end;
perfect_foresight_setup(periods=60);
perfect_foresight_solver(lmmcp);
evaluate_planner_objective;
