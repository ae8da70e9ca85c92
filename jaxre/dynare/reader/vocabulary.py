"""Dynare's commands and MATLAB's functions, sorted by what they can change."""


def words(text: str) -> frozenset[str]:
    """The words of a text, as a set."""
    return frozenset(text.split())


#: Dynare's global variables.
STRUCTURES = ("M_", "options_", "oo_", "estim_params_", "bayestopt_")

#: `load` gives the model as it stands at the first of these.
MAIN_COMMANDS = ("stoch_simul", "estimation", "ramsey_policy", "discretionary_policy", "osr")

#: By command, what it leaves for later statements in Dynare: the steady state's "levels", the
#: "parameters" that steady_state_model sets, and the "solution". So `check` leaves nothing, and
#: after `stoch_simul` alone `oo_.steady_state` is still the guess.
LEFT_BEHIND = {
    **dict.fromkeys(words("steady calib_smoother shock_decomposition"), words("levels parameters")),
    **dict.fromkeys(
        words("ramsey_policy discretionary_policy"), words("levels parameters solution")
    ),
    **dict.fromkeys(words("stoch_simul osr"), words("parameters solution")),
    "estimation": words("levels solution"),
    "resid": words("parameters"),
    "check": words(""),
}
#: The setup and the solver of a path along which agents learn of shocks.
LEARNING = tuple(f"perfect_foresight_with_expectation_errors_{x}" for x in ("setup", "solver"))
#: These store what `steady` stores, if the steady state has a closed form and no levels are given.
SETTING_UP = words("perfect_foresight_setup simul") | {LEARNING[0]}

#: The commands that `jaxre run` carries out, apart from those in `REPORTING_COMMANDS`.
CARRIED_OUT = words("steady resid check evaluate_planner_objective") | {*MAIN_COMMANDS}
ESTIMATING = words("estimation")
#: The commands that give the value of the planner's objective.
PLANNING = words("ramsey_policy discretionary_policy evaluate_planner_objective")

#: The commands that write LaTeX.
LATEX_COMMANDS = words("""
    collect_latex_files write_latex_definitions write_latex_dynamic_model write_latex_original_model
    write_latex_parameter_table write_latex_prior_table write_latex_static_model
    write_latex_steady_state_model
    """)
#: By command, the fields of `oo_` in which it leaves a path.
PATH_RESULTS = {
    **dict.fromkeys(words("extended_path perfect_foresight_setup"), words("endo_simul exo_simul")),
    **dict.fromkeys(
        words("perfect_foresight_solver simul"),
        words("deterministic_simulation endo_simul exo_simul"),
    ),
    **dict.fromkeys(words("occbin_setup occbin_solver"), words("occbin")),
    **dict.fromkeys(LEARNING, words("endo_simul exo_simul")),
}
SOLVING_PATHS = words("extended_path occbin_solver perfect_foresight_solver simul") | {LEARNING[1]}
#: These may take the parameters from an estimation's results in `oo_`.
AT_ESTIMATES = words("calib_smoother conditional_forecast identification shock_decomposition")
#: Commands that only report. `jaxre run` carries them out too, but one that asks for something
#: unsupported is skipped with a notice, since no later result depends on it.
REPORTING_COMMANDS = (
    LATEX_COMMANDS
    | {*LEARNING}
    | words("""
    calib_smoother conditional_forecast extended_path forecast identification model_diagnostics
    model_info occbin_graph occbin_setup occbin_solver perfect_foresight_setup
    perfect_foresight_solver plot_conditional_forecast plot_shock_decomposition rplot
    shock_decomposition simul
    """)
)

#: Statements that are skipped. Their only effects on later commands are those listed below.
SKIPPED_COMMANDS = words("""
    basic_plan bvar_density bvar_forecast bvar_irf compilation_setup det_cond_forecast dsample
    dynare_sensitivity dynasave dynatype flip_plan generate_trace_plots histval_file
    initial_condition_decomposition model_comparison model_local_variable occbin_write_regimes
    periods posterior_function print_bytecode_dynamic_model print_bytecode_static_model
    prior_function realtime_shock_decomposition save_params_and_steady_state sensitivity
    smoother2histval squeeze_shock_decomposition unit_root_vars varexobs
    """)
SKIPPED_BLOCKS = words("""
    deterministic_trends epilogue estimated_params_remove generate_irfs
    init2shocks matched_irfs matched_irfs_weights matched_moments
    perfect_foresight_controlled_paths shock_paths svar_identification
    """)

#: These compute nothing, so `--strict` lets them be skipped.
NOT_COMPUTING = LATEX_COMMANDS | words("""
    compilation_setup dsample dynasave dynatype generate_trace_plots model_info model_local_variable
    occbin_graph occbin_write_regimes periods plot_conditional_forecast plot_shock_decomposition
    print_bytecode_dynamic_model print_bytecode_static_model rplot save_params_and_steady_state
    unit_root_vars varexobs
    """)

_DATA = words("datafile first_obs nobs prefilter xls_range xls_sheet")
_FILTER = _DATA | words("diffuse_filter heteroskedastic_filter kalman_algo loglinear")

#: By command that is skipped or only reports, the options that it stores for later commands.
LASTING_OPTIONS = {
    "occbin_setup": words("""
        likelihood_inversion_filter likelihood_piecewise_kalman_filter smoother_inversion_filter
        smoother_piecewise_kalman_filter
        """),
    "calib_smoother": _FILTER | words("filter_step_ahead filtered_vars parameter_set"),
    "shock_decomposition": _FILTER | {"parameter_set"},
    **dict.fromkeys(words("bvar_density bvar_forecast"), _DATA | {"presample"}),
    **dict.fromkeys(
        words("dynare_sensitivity sensitivity"), _FILTER | words("lik_init mode_file presample")
    ),
    **dict.fromkeys(
        words("perfect_foresight_setup perfect_foresight_solver periods simul") | {*LEARNING},
        words("""
            constant_simulation_length endogenous_terminal_period endval_steady
            homotopy_max_completion_share linear_approximation lmmcp noprint periods print
            solve_algo stack_solve_algo
            """),
    ),
    "extended_path": words("lmmcp"),
    "conditional_forecast": frozenset[str](),
    "forecast": words("conf_sig nograph periods"),
    "identification": words("nograph"),
    "realtime_shock_decomposition": _DATA,
}

#: In Dynare these can leave the estimated parameters at the values that they worked with.
MOVING_PARAMETERS = words(
    "calib_smoother conditional_forecast dynare_sensitivity identification sensitivity"
)

#: Skipped statements without which a model's likelihood is not the file's.
CHANGING_THE_LIKELIHOOD = words("deterministic_trends estimated_params_remove")

#: By statement, the later commands that jaxre cannot carry out after it.
LIMITED = {
    **dict.fromkeys(CHANGING_THE_LIKELIHOOD, ESTIMATING),
    # After these, Dynare gives the planner's objective along a path that jaxre does not have.
    **dict.fromkeys(("det_cond_forecast", LEARNING[1]), PLANNING),
    **dict.fromkeys(words("perfect_foresight_controlled_paths shock_paths"), PLANNING | SETTING_UP),
}

#: By field of `oo_`, the commands that read it in Dynare, where jaxre has its own record instead.
READ_FROM_RESULTS = {
    **dict.fromkeys(words("mle_mode posterior_mean posterior_median posterior_mode"), AT_ESTIMATES),
    **dict.fromkeys(words("initval_series pfwee"), SETTING_UP | SOLVING_PATHS),
    "conditional_forecast": words("plot_conditional_forecast"),
    "deterministic_simulation": SOLVING_PATHS,
    "dr": PLANNING | {"forecast"},
    "exo_det_simul": SOLVING_PATHS,
    "shock_decomposition": words("plot_shock_decomposition"),
}

#: Commands that compute, and statements that declare. Each could change any later result.
UNSUPPORTED_COMPUTATIONS = words("""
    method_of_moments ms_compute_mdd ms_compute_probabilities ms_estimation ms_forecast ms_irf
    ms_simulation ms_variance_decomposition sbvar
    """)
UNSUPPORTED_COMMANDS = UNSUPPORTED_COMPUTATIONS | words("""
    heterogeneity_dimension initval_file markov_switching model_remove pac_model svar
    trend_component_model var_expectation_model var_model var_remove
    """)
UNSUPPORTED_BLOCKS = words("model_replace pac_target_info")

#: The options of a model block that only say how Dynare is to compute.
MODEL_OPTIONS = words("""
    balanced_growth_test_tol block bytecode cutoff mfs no_static parallel_local_files static_mfs
    use_dll
    """)

#: MATLAB's and Dynare's functions that change no value when they are called for no result.
REPORTING_FUNCTIONS = words("""
    addpath annotation area autocorr axes axis bar bar3 barh beep box caxis cla clc clf close
    colorbar colormap contour contourf copyfile csvwrite datatomfile dbstop delete diary disp
    disp_dr disp_moments disp_steady_state disp_th_moments display dlmwrite drawnow dyn_latex_table
    dyn_saveas dynare_version dyntable echo error errorbar exportgraphics fclose figure fill format
    fplot fprintf fwrite global grid hgsave hist histogram hline hold imagesc lasterr legend line
    linkaxes loglog mesh mh_autocorrelation_function mkdir more movefile nexttile orient patch pause
    pkg plot plot3 plotyy print printf puts rand randn rethrow rmdir rmpath rng save saveas savefig
    scatter semilogx semilogy set set_dynare_seed
    set_dynare_threads sgtitle shading shg skipline sprintf stairs stem subplot suptitle surf table
    text tic tiledlayout title toc trace_plot validateattributes view vline warning who whos
    writematrix writetable xlabel xlim xline xlswrite xticklabels xticks ylabel ylim yline
    yticklabels yticks yyaxis zlabel zlim zoom
    """)

#: For functions that write a file: the argument that names it, and its extension by default.
WRITING_FUNCTIONS = {
    "copyfile": (1, ""),
    "csvwrite": (0, ""),
    "datatomfile": (0, ".m"),
    "dlmwrite": (0, ""),
    "movefile": (1, ""),
    "save": (0, ".mat"),
    "writematrix": (1, ".txt"),
    "writetable": (1, ".txt"),
    "xlswrite": (0, ".xls"),
}

#: Dynare's functions, and MATLAB's, that can set parameters or options without returning them.
CHANGING_FUNCTIONS = words("""
    assignin dynare_estimation dynare_estimation_1 dynare_identification dynare_sensitivity evalc
    evalin global_initialization homotopy2 identification_analysis imcforecast osr osr1 osr_obj
    set_all_parameters set_param_value set_parameters set_shock_stderr_value
    """)

#: Dynare's functions that return its structures with results added, and nothing else changed.
RESULT_FUNCTIONS = words("""
    check discretionary_policy disp_moments disp_th_moments evaluate_steady_state make_ex_ make_y_
    resol simult steady_ stoch_simul
    """)
