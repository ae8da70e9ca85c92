function varargout = stoch_simul(M_, options_, oo_, ~)
% Stands in for Dynare's own command: solves at second order, saves the rule and its moments, and
% ends Octave.
options_.order = 2;
options_.k_order_solver = false;
options_.loglinear = false;
options_.hp_filter = 0;
options_.one_sided_hp_filter = 0;
options_.bandpass.indicator = false;
options_.qz_criterium = 1 + 1e-6;
options_.noprint = true;
options_.ar = 2;
oo_.dr = set_state_space(oo_.dr, M_, options_);
[dr, info, M_, oo_] = resol(0, M_, options_, oo_);
if info(1) == 0 && isfield(dr, 'ghxx')
    names = M_.endo_names;
    shocks = M_.exo_names;
    declared = M_.orig_endo_nbr;
    states = arrayfun(@(k) subst_auxvar(k, -1, M_), dr.state_var, 'UniformOutput', false);
    moments = disp_th_moments(dr, names(1:declared), M_, options_, oo_);
    means = moments.mean;
    covariance = [];
    if all(isfinite(means)) && M_.nspred + M_.exo_nbr <= 14
        pruned = pruned_state_space_system(M_, options_, dr, dr.inv_order_var(1:declared), 2, 0, 0);
        covariance = cat(3, pruned.Var_y, pruned.Var_yi);
    end
    save('-v7', 'second_order.mat', 'dr', 'names', 'shocks', 'declared', 'states', 'means', 'covariance');
end
exit(0);
end
