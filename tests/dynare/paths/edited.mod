// MATLAB lines change the start and a shock between the setup and the solver.
var c k; varexo a g; parameters alpha beta delta;
alpha = 0.33; beta = 0.95; delta = 0.1;
model;
  1/c = beta/c(+1)*(alpha*a(+1)*k^(alpha-1) + 1 - delta);
  k = a*k(-1)^alpha + (1-delta)*k(-1) - c - g;
end;
initval; a = 1; g = 0.1; k = 3; c = 1; end;
steady(tolf=1e-13);
perfect_foresight_setup(periods=120);
oo_.endo_simul(2, 1) = 1;
oo_.exo_simul(M_.maximum_lag + 3, 1) = 0.8;
perfect_foresight_solver;
set_param_value('delta', k(2)/20);
steady(tolf=1e-13);
perfect_foresight_setup;
oo_.endo_simul(2, 1) = 2;
perfect_foresight_solver;
