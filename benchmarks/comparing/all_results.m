function all_results()
% Add the results that Dynare holds now, and that jaxre gives too, to the global list of numbers.
global M_ oo_ gathered
count = M_.orig_endo_nbr;
gathered = [gathered; M_.params; M_.Sigma_e(:); oo_.steady_state(1:count)];
if isfield(oo_, 'endo_simul') && ~isempty(oo_.endo_simul)
    gathered = [gathered; numbers_in(oo_.endo_simul(1:count, end-9:end))];
end
if isfield(oo_, 'occbin') && isfield(oo_.occbin, 'simul')
    gathered = [gathered; numbers_in(oo_.occbin.simul.piecewise(:, 1:count))];
end
for name = {'mean', 'var', 'autocorr', 'irfs', 'variance_decomposition', 'forecast', ...
            'conditional_variance_decomposition', 'SmoothedVariables', 'SmoothedShocks', ...
            'UpdatedVariables', 'likelihood_at_initial_parameters', 'planner_objective_value'}
    if isfield(oo_, name{1})
        gathered = [gathered; numbers_in(oo_.(name{1}))];
    end
end
if isfield(oo_, 'shock_decomposition')
    gathered = [gathered; numbers_in(oo_.shock_decomposition(1:count, :, :))];
end
end

function found = numbers_in(value)
if isstruct(value)
    own = fieldnames(value);
    value = struct2cell(rmfield(value, own(strncmp(own, 'AUX', 3))));
end
if iscell(value)
    found = cell2mat(cellfun(@numbers_in, value(:), 'UniformOutput', false));
else
    found = double(value(:));
end
end
