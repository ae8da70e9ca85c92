function record(command)
% Print what a command has left in Dynare's structures as one line of JSON. Its results are then
% removed, so that they are not taken for those of a later command.
global M_ oo_ options_
found.command = command;
found.names = M_.endo_names(1:M_.orig_endo_nbr);
found.parameters = cell2struct(num2cell(M_.params), M_.param_names);
found.covariance = M_.Sigma_e;
found.levels = oo_.steady_state(1:M_.orig_endo_nbr);
found.simulated = any(options_.periods > 0);
if ~isempty(regexp(command, '^perfect_foresight.*solver', 'once'))
    if ~oo_.deterministic_simulation.status
        error('It has found no path.');
    end
    found.endo_simul = oo_.endo_simul(1:M_.orig_endo_nbr, :);
    found.exo_simul = oo_.exo_simul;
end
if strcmp(command, 'occbin_solver')
    for name = {'piecewise', 'linear', 'regime_history'}
        found.occbin.(name{1}) = oo_.occbin.simul.(name{1});
    end
end
if strcmp(command, 'stoch_simul') && isfield(oo_, 'gamma_y')
    found.gamma_y = oo_.gamma_y;
    oo_ = rmfield(oo_, 'gamma_y');
end
if strcmp(command, 'check')
    found.moduli = abs(oo_.dr.eigval);
end
if strcmp(command, 'stoch_simul') || strcmp(command, 'model_info')
    found.all_names = M_.endo_names;
    found.incidence = M_.lead_lag_incidence;
end
if strcmp(command, 'stoch_simul')
    for name = {'ghx', 'ghu', 'ys', 'order_var', 'inv_order_var', 'state_var'}
        found.dr.(name{1}) = oo_.dr.(name{1});
    end
    if options_.order == 2 && ~options_.linear
        for name = intersect({'ghxx', 'ghxu', 'ghuu', 'ghs2'}, fieldnames(oo_.dr))(:)'
            found.dr.(name{1}) = oo_.dr.(name{1});
        end
    end
end
for name = {'SmoothedVariables', 'SmoothedShocks', 'SmoothedMeasurementErrors', ...
            'UpdatedVariables', 'FilteredVariables', 'shock_decomposition', 'forecast', ...
            'conditional_forecast', 'mean', 'var', 'autocorr', 'variance_decomposition', 'irfs', ...
            'conditional_variance_decomposition', 'planner_objective_value'}
    if isfield(oo_, name{1})
        found.(name{1}) = oo_.(name{1});
        oo_ = rmfield(oo_, name{1});
    end
end
fprintf('\n@record %s\n', jsonencode(found));
end
