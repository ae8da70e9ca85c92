% Dynare 7 under Octave, with the protocol of serve.py. It calls what `estimation` itself calls.
1;

function reply(fields)
  printf("\n@@%s\n", jsonencode(fields));
  fflush(stdout);
end

function result = gradient_of(inputs)
  [~, ~, ~, result] = dsge_likelihood(inputs{:});
end

function result = observed_responses(dr, M, observed)
  % As [shock, observable, period], which is serve.py's order once flattened.
  [~, rows] = ismember(observed, M.endo_names(dr.order_var));
  response = dr.ghu;
  for period = 1:4
    result(:, :, period) = response(rows, :)';
    response = dr.ghx * response(M.nstatic + (1:M.nspred), :);
  end
end

function [call, numbers] = prepare(given, task, setting)
  global M_ options_ oo_ estim_params_ bayestopt_
  columns = cell2struct(num2cell(given.samples.(task.sample), 1)', given.observed);
  save("-v6", "sample.mat", "-struct", "columns");
  options = options_;
  options.datafile = "sample.mat";
  options.order = 1;
  options.mh_replic = 0;
  options.plot_priors = false;
  options.analytic_derivation = any(strfind(setting, "analytic_derivation"));
  options.fast_kalman_filter = any(strfind(setting, "fast_kalman_filter"));
  options.lyapunov_db = any(strfind(setting, "lyapunov=doubling"));
  options.dr_cycle_reduction = any(strfind(setting, "dr=cycle_reduction"));
  [data, facts, point, ~, M, options, oo, chosen, bayes, bounds] = dynare_estimation_init( ...
    {}, M_.dname, [], M_, options, oo_, estim_params_, bayestopt_);
  M.sigma_e_is_diagonal = true;
  known = {oo.dr, oo.steady_state, oo.exo_steady_state, oo.exo_det_steady_state};
  inputs = [{point, data, facts, options, M, chosen, bayes, bounds}, known];
  numbers = @(result) -result;
  switch task.kind
    case "solve"
      call = @() resol(0, M, options, known{:});
      numbers = @(dr) observed_responses(dr, M, given.observed);
    case "likelihood"
      call = @() dsge_likelihood(inputs{:});
    case "gradient"
      call = @() gradient_of(inputs);
  end
end

addpath(argv(){end});
if isempty(file_in_path(getenv("PATH"), "mkoctfile"))
  dynare estimated noclearall nolog console params_derivs_order=1
else
  dynare estimated noclearall nolog console params_derivs_order=1 use_dll
end
given = jsondecode(fileread("case.json"));
settings.solve = {"default", "dr=cycle_reduction"};
settings.likelihood = {"default", "lyapunov=doubling", "lyapunov=doubling, fast_kalman_filter", ...
                       "lyapunov=doubling, dr=cycle_reduction", ...
                       "lyapunov=doubling, fast_kalman_filter, dr=cycle_reduction"};
% At 400 variables its own gradient takes about 20 times as long as finite differences.
if M_.endo_nbr < 400
  settings.gradient = {"analytic_derivation"};
end
reply(struct("version", [dynare_version() ", Octave " version()], "settings", settings));
calls = containers.Map();
while ischar(line = fgetl(stdin))
  request = jsondecode(line);
  key = [request.task.name request.setting];
  try
    if isfield(request, "seconds")
      [call, count, elapsed, start] = deal(calls(key), 0, 0, tic());
      while !count || elapsed < request.seconds
        result = call();
        count += 1;
        elapsed = toc(start);
      end
      reply(struct("seconds", elapsed / count));
    else
      [call, numbers] = prepare(given, request.task, request.setting);
      calls(key) = call;
      start = tic();
      result = call();
      elapsed = toc(start);
      reply(struct("number", {num2cell(numbers(result)(:))}, "seconds", elapsed));
    end
  catch failure
    reply(struct("error", failure.message));
  end
end
