# make bench: the load generator, the LMDB peer, and the script that runs them beside Catena.

BENCH_TOOLS := $(OUT)/tests/bench/load $(OUT)/tests/bench/lmdb
TRIAL := $(patsubst %,$(OUT)/obj/%.o,common/system/thread $(addprefix client/cli/,output \
	drill/interruption bench/histogram bench/picker bench/trial)) $(call part,settings)

$(OUT)/tests/bench/load: $(patsubst %,$(OUT)/obj/%.o,common/resp/reply \
		$(addprefix tests/bench/,load resp_dialect etcd_dialect)) $(TRIAL)
	$(call link,-lnghttp2)
$(OUT)/tests/bench/lmdb: $(OUT)/obj/tests/bench/lmdb.o $(TRIAL)
	$(call link,-llmdb)

.PHONY: bench
bench:
	@deploy/install-dependencies bench
	@$(MAKE) --no-print-directory -j$(JOBS) $(PROGRAMS) $(BENCH_TOOLS)
	@python3 -B tests/bench/run.py --build $(OUT) $(BENCH_OPTIONS) $(ONLY)
