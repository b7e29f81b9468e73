# RepeaterFlow on the final results of OpenROAD-flow-scripts. In its flow/ directory:
#
#   make -f Makefile -f "$(repeaterflow orfs-makefile)" DESIGN_CONFIG=designs/nangate45/gcd/config.mk repeaterflow
#
# This is a target of its own, not a stage's hook: the flow has SPEF only in its final results, and writes each
# stage's .odb after the hook. The flow's variables are used only in recipes, so this file may be included anywhere.

REPEATERFLOW_EXE ?= repeaterflow
REPEATERFLOW_GOAL ?=
REPEATERFLOW_ARGS ?=
REPEATERFLOW_OUT ?= $(RESULTS_DIR)/repeaterflow
REPEATERFLOW_HOME := $(dir $(lastword $(MAKEFILE_LIST)))

# Quotes for the shell, which would otherwise expand the globs in DONT_USE_CELLS.
repeaterflow_quote = '$(subst ','\'',$(1))'
repeaterflow_each = $(foreach value,$(2),$(1) $(call repeaterflow_quote,$(value)))
# Each of CORNERS has its files in a variable that is named after it in capitals.
repeaterflow_libraries = $($(shell printf %s $(call repeaterflow_quote,$(1)) | tr a-z A-Z)_LIB_FILES)
repeaterflow_corners = $(foreach corner,$(CORNERS),\
  $(addprefix $(corner)=,$(call repeaterflow_libraries,$(corner)) $(repeaterflow_memory_libraries)))
# No variable lists the memories that the flow generates. The shell looks, as make's listing may be older than they are.
repeaterflow_memories = $(if $(filter 1,$(AUTO_MEMORIES)),$(shell ls "$(RESULTS_DIR)"/memories/*.$(1) 2>/dev/null))
repeaterflow_memory_libraries = $(filter-out %_pre_layout.lib,$(call repeaterflow_memories,lib))
# The design may have changed the platform's DONT_USE_CELLS, so the platform's file counts only where make has none.
repeaterflow_flow_rules = $(if $(filter undefined,$(origin DONT_USE_CELLS)),,--no-flow-rules)
# write_sdc leaves out every protection, so they are taken from the design's own SDC, which may read these.
repeaterflow_sdc_env = $(shell grep -ho 'env([A-Za-z0-9_]*)' $(wildcard $(SDC_FILE)) /dev/null | sed 's/env(//;s/)//' | sort -u)
repeaterflow_is_dry = $(filter --dry-run,$(REPEATERFLOW_ARGS))

.PHONY: repeaterflow do-repeaterflow

define repeaterflow_recipe
$(if $(repeaterflow_is_dry),,rm -f "$(REPEATERFLOW_OUT)/6_final.odb")
$(REPEATERFLOW_EXE) run "$(RESULTS_DIR)" -o "$(REPEATERFLOW_OUT)" --pdk "$(PLATFORM_DIR)" \
  --def "$(RESULTS_DIR)/6_final.def" \
  $(call repeaterflow_each,--lef,$(TECH_LEF) $(SC_LEF) $(ADDITIONAL_LEFS) $(call repeaterflow_memories,lef)) \
  $(call repeaterflow_each,--liberty,$(LIB_FILES) $(if $(LIB_FILES),$(repeaterflow_memory_libraries))) \
  $(call repeaterflow_each,--corner,$(repeaterflow_corners)) \
  $(call repeaterflow_each,--dont-touch-sdc,$(SDC_FILE)) \
  $(call repeaterflow_each,--sdc-env,$(repeaterflow_sdc_env)) \
  $(call repeaterflow_each,--gds,$(wildcard $(GDS_FILES))) \
  $(call repeaterflow_each,--layer-map,$(wildcard $(GDS_LAYER_MAP))) \
  $(call repeaterflow_each,--dont-use,$(notdir $(DONT_USE_CELLS))) $(repeaterflow_flow_rules) \
  $(call repeaterflow_each,--timer,$(firstword $(wildcard $(OPENSTA_EXE) $(OPENROAD_EXE)))) \
  $(call repeaterflow_each,--jobs,$(NUM_CORES)) \
  $(call repeaterflow_each,--goal,$(REPEATERFLOW_GOAL)) \
  $(REPEATERFLOW_ARGS)
@layout=$$(ls "$(REPEATERFLOW_OUT)"/*.def 2>/dev/null); \
if [ -z "$(repeaterflow_is_dry)" ] && [ -f "$$layout" ] && [ -f "$(RESULTS_DIR)/6_final.odb" ] \
  && openroad=$$(command -v "$(OPENROAD_EXE)" || command -v openroad); then \
  REPEATERFLOW_OLD_ODB="$(RESULTS_DIR)/6_final.odb" REPEATERFLOW_DEF="$$layout" \
  REPEATERFLOW_NEW_ODB="$(REPEATERFLOW_OUT)/6_final.odb" \
  "$$openroad" -no_init -no_splash -exit "$(REPEATERFLOW_HOME)replace_def.tcl" \
  && test -f "$(REPEATERFLOW_OUT)/6_final.odb"; \
else \
  echo "No .odb was written: that takes openroad, the flow's 6_final.odb and a new DEF."; \
fi
endef

repeaterflow: finish
	$(repeaterflow_recipe)

# As with the flow's own do- targets, nothing is brought up to date first.
do-repeaterflow:
	$(repeaterflow_recipe)
