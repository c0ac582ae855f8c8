/* What bindgen cannot reach: DPDK's inline functions, and structs whose layout differs between
 * releases. Every function that returns int gives a negative errno on failure. */
#pragma once

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_version.h>

enum { RW_HEADROOM = RTE_PKTMBUF_HEADROOM, RW_MAX_CACHE = RTE_MEMPOOL_CACHE_MAX_SIZE };

/* A buffer with this much room for a frame fills a page exactly, with all its headers. */
enum {
	RW_PAGE = 4096,
	RW_PAGE_ROOM = RW_PAGE - RTE_MEMPOOL_ALIGN - (int)sizeof(struct rte_mbuf) - RW_HEADROOM,
};

/* The first cache line of rte_mbuf, without its unions. shim.c asserts each offset. */
struct rw_mbuf {
	uint8_t *buf_addr;
	uint8_t unused0[8];
	uint16_t data_off;
	uint8_t unused1[18];
	uint32_t pkt_len;
	uint16_t data_len;
	uint8_t unused2[12];
	uint16_t buf_len;
};

struct rw_port_stats {
	uint64_t rx_missed;
	uint64_t rx_errors;
	uint64_t rx_no_buffer;
	uint64_t tx_errors;
};

int rw_errno(void);
uint64_t rw_cycles(void);
int rw_log_to(void (*sink)(const char *text, size_t length));
int rw_on_interrupt_thread(int fd, void (*callback)(void *));

struct rte_mempool *rw_private_pool(const char *name, unsigned count, unsigned cache, uint16_t room);
struct rte_mempool *rw_paged_pool(const char *name, unsigned count, unsigned cache, uint16_t room);
struct rte_mbuf *rw_mbuf_alloc(struct rte_mempool *pool);
void rw_mbuf_free(struct rte_mbuf *mbuf);

int rw_port_find(const char *device_name);
int rw_port_setup(uint16_t port, struct rte_mempool *pool, uint16_t mtu, uint16_t rx_ring,
		  uint16_t tx_ring);
int rw_port_link_up(uint16_t port);
int rw_port_read_stats(uint16_t port, struct rw_port_stats *stats);
void rw_port_remove(uint16_t port);
uint16_t rw_rx_burst(uint16_t port, struct rte_mbuf **mbufs, uint16_t count);
uint16_t rw_tx_burst(uint16_t port, struct rte_mbuf **mbufs, uint16_t count);

int rw_knows_device(const char *device);

/* What a driver has said of its device. */
enum { RW_ASKS_RESET = 1, RW_REMOVED = 2 };

const char *rw_nic_driver(uint16_t port);
int rw_nic_setup(uint16_t port, struct rte_mempool *pool, uint16_t mtu, uint16_t rx_ring,
		 uint16_t tx_ring, bool reports_each_frame);
unsigned rw_nic_take_events(uint16_t port);
uint32_t rw_nic_megabits(uint16_t port);
int rw_nic_set_pause(uint16_t port, bool is_on);
int rw_nic_has_pause(uint16_t port);
uint16_t rw_nic_rx_burst(uint16_t port, struct rte_mbuf **mbufs, uint16_t count);
uint16_t rw_nic_unfinished(uint16_t port, uint16_t ring, uint16_t most);
void rw_nic_reclaim(uint16_t port, struct rte_mbuf *oversized);
void rw_mbuf_share(struct rte_mbuf *mbuf);
bool rw_mbuf_release_if_last(struct rte_mbuf *mbuf);

struct rte_sched_port;

struct rw_sched_options {
	uint64_t port_bytes_per_s;
	uint64_t pipe_bytes_per_s;
	uint32_t pipe_burst;
	uint32_t pipes;
	/* A power of two. */
	uint16_t queue_size;
};

struct rte_sched_port *rw_sched_create(const struct rw_sched_options *options);
void rw_sched_free(struct rte_sched_port *port);
int rw_sched_enqueue(struct rte_sched_port *port, struct rte_mbuf **mbufs, const uint32_t *pipes,
		     uint32_t count);
int rw_sched_dequeue(struct rte_sched_port *port, struct rte_mbuf **mbufs, uint32_t most);
