/* DPDK's hierarchical scheduler, the benchmark's peer. It is a file of its own so that the switch
 * does not link librte_sched. */
#include "shim.h"

#include <rte_sched.h>

/* Long enough that the per-class limits, which the benchmark does not use, never bind. */
enum { CLASS_PERIOD_MS = 60000, SUBPORT_BURST = 1000000 };

struct rte_sched_port *rw_sched_create(const struct rw_sched_options *options)
{
	struct rte_sched_subport_profile_params subport_profile = {
		.tb_rate = options->port_bytes_per_s,
		.tb_size = SUBPORT_BURST,
		.tc_period = CLASS_PERIOD_MS,
	};
	struct rte_sched_pipe_params pipe = {
		.tb_rate = options->pipe_bytes_per_s,
		.tb_size = options->pipe_burst,
		.tc_period = CLASS_PERIOD_MS,
		.tc_ov_weight = 1,
		.wrr_weights = {1, 1, 1, 1},
	};
	struct rte_sched_subport_params subport = {
		.n_pipes_per_subport_enabled = rte_align32pow2(options->pipes),
		.pipe_profiles = &pipe,
		.n_pipe_profiles = 1,
		.n_max_pipe_profiles = 1,
	};
	struct rte_sched_port_params port_params = {
		.name = "peer",
		.rate = options->port_bytes_per_s,
		.mtu = RTE_ETHER_MAX_VLAN_FRAME_LEN,
		.frame_overhead = RTE_SCHED_FRAME_OVERHEAD_DEFAULT,
		.n_subports_per_port = 1,
		.subport_profiles = &subport_profile,
		.n_subport_profiles = 1,
		.n_max_subport_profiles = 1,
		.n_pipes_per_subport = subport.n_pipes_per_subport_enabled,
	};
	/* The first class carries the traffic. Best effort must exist, and gets the least memory. */
	subport.qsize[0] = options->queue_size;
	subport.qsize[RTE_SCHED_TRAFFIC_CLASS_BE] = 1;
	pipe.tc_rate[0] = pipe.tc_rate[RTE_SCHED_TRAFFIC_CLASS_BE] = options->pipe_bytes_per_s;
	for (int class = 0; class < RTE_SCHED_TRAFFIC_CLASSES_PER_PIPE; class++)
		subport_profile.tc_rate[class] = options->port_bytes_per_s;

	struct rte_sched_port *port = rte_sched_port_config(&port_params);
	/* On failure these free the port themselves. */
	if (port == NULL || rte_sched_subport_config(port, 0, &subport, 0) != 0)
		return NULL;
	for (uint32_t id = 0; id < options->pipes; id++)
		if (rte_sched_pipe_config(port, 0, id, 0) != 0)
			return NULL;
	return port;
}

void rw_sched_free(struct rte_sched_port *port)
{
	rte_sched_port_free(port);
}

int rw_sched_enqueue(struct rte_sched_port *port, struct rte_mbuf **mbufs, const uint32_t *pipes,
		     uint32_t count)
{
	for (uint32_t index = 0; index < count; index++)
		rte_sched_port_pkt_write(port, mbufs[index], 0, pipes[index], 0, 0, RTE_COLOR_GREEN);
	return rte_sched_port_enqueue(port, mbufs, count);
}

int rw_sched_dequeue(struct rte_sched_port *port, struct rte_mbuf **mbufs, uint32_t most)
{
	return rte_sched_port_dequeue(port, mbufs, most);
}
