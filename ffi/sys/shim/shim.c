#define _GNU_SOURCE
#define ALLOW_INTERNAL_API /* rte_intr_instance_alloc and its setters */
#include "shim.h"

#include <rte_bus.h>
#include <rte_cycles.h>
#include <rte_devargs.h>
#include <rte_errno.h>
#include <rte_interrupts.h>
#include <rte_log.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#define SAME_FIELD(field)                                                                         \
	_Static_assert(offsetof(struct rw_mbuf, field) == offsetof(struct rte_mbuf, field) &&     \
			       sizeof(((struct rw_mbuf *)0)->field) ==                            \
				       sizeof(((struct rte_mbuf *)0)->field),                     \
		       "rte_mbuf." #field " has moved")
SAME_FIELD(buf_addr);
SAME_FIELD(data_off);
SAME_FIELD(pkt_len);
SAME_FIELD(data_len);
SAME_FIELD(buf_len);

int rw_errno(void) { return rte_errno; }

uint64_t rw_cycles(void) { return rte_rdtsc(); }

static ssize_t write_log(void *sink, const char *text, size_t length)
{
	((void (*)(const char *, size_t))sink)(text, length);
	return length;
}

int rw_log_to(void (*sink)(const char *text, size_t length))
{
	FILE *stream = fopencookie(sink, "w", (cookie_io_functions_t){.write = write_log});
	return stream ? rte_openlog_stream(stream) : -ENOMEM;
}

/* EAL's interrupt thread calls back for as long as fd is readable. */
int rw_on_interrupt_thread(int fd, void (*callback)(void *))
{
	struct rte_intr_handle *handle = rte_intr_instance_alloc(RTE_INTR_INSTANCE_F_PRIVATE);
	if (!handle)
		return -ENOMEM;
	rte_intr_fd_set(handle, fd);
	rte_intr_type_set(handle, RTE_INTR_HANDLE_EXT);
	int result = rte_intr_callback_register(handle, callback, NULL);
	rte_intr_instance_free(handle); /* EAL has made its own copy. */
	return result;
}

static void unmap_pool(struct rte_mempool_memhdr *memory, void *unused)
{
	munmap(memory->addr, memory->len);
}

static int populate_privately(struct rte_mempool *pool)
{
	size_t stride = pool->header_size + pool->elt_size + pool->trailer_size;
	size_t length = RTE_ALIGN_CEIL(stride * (pool->size + 1), (size_t)RTE_PGSIZE_2M);
	char *memory = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (memory == MAP_FAILED)
		return -errno;
	madvise(memory, length, MADV_HUGEPAGE); /* Only a wish. */
	int result = rte_mempool_populate_iova(pool, memory, RTE_BAD_IOVA, length, unmap_pool, NULL);
	if (result <= 0)
		munmap(memory, length);
	return result == 0 ? -ENOMEM : result;
}

static void free_zone(struct rte_mempool_memhdr *unused, void *zone) { rte_memzone_free(zone); }

static int populate_by_pages(struct rte_mempool *pool)
{
	if (pool->header_size + pool->elt_size + pool->trailer_size != RW_PAGE)
		return -EINVAL;
	size_t length = (size_t)pool->size * RW_PAGE;
	const struct rte_memzone *zone =
		rte_memzone_reserve_aligned(pool->name, length, SOCKET_ID_ANY, 0, RW_PAGE);
	if (!zone)
		return -rte_errno;
	int result =
		rte_mempool_populate_virt(pool, zone->addr, length, RW_PAGE, free_zone, (void *)zone);
	if (result <= 0)
		rte_memzone_free(zone);
	return result == 0 ? -ENOMEM : result;
}

/* As rte_pktmbuf_pool_create, in the memory that populate gives. Sets rte_errno on failure. */
static struct rte_mempool *make_pool(const char *name, unsigned count, unsigned cache, uint16_t room,
				     unsigned flags, int (*populate)(struct rte_mempool *))
{
	struct rte_pktmbuf_pool_private layout = {.mbuf_data_room_size = room};
	struct rte_mempool *pool = rte_mempool_create_empty(
		name, count, sizeof(struct rte_mbuf) + room, cache, sizeof(layout), SOCKET_ID_ANY, flags);
	if (!pool)
		return NULL;
	rte_pktmbuf_pool_init(pool, &layout);
	int result = rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL);
	if (result == 0)
		result = populate(pool);
	if (result < 0) {
		rte_mempool_free(pool);
		rte_errno = -result;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

struct rte_mempool *rw_private_pool(const char *name, unsigned count, unsigned cache, uint16_t room)
{
	return make_pool(name, count, cache, room, RTE_MEMPOOL_F_NO_IOVA_CONTIG, populate_privately);
}

struct rte_mempool *rw_paged_pool(const char *name, unsigned count, unsigned cache, uint16_t room)
{
	return make_pool(name, count, cache, room, RTE_MEMPOOL_F_NO_SPREAD, populate_by_pages);
}

struct rte_mbuf *rw_mbuf_alloc(struct rte_mempool *pool) { return rte_pktmbuf_alloc(pool); }

void rw_mbuf_free(struct rte_mbuf *mbuf) { rte_pktmbuf_free(mbuf); }

/* By the device's name, since some drivers give their ports other names. */
int rw_port_find(const char *device_name)
{
	uint16_t port;
	RTE_ETH_FOREACH_DEV(port) {
		struct rte_eth_dev_info info;
		if (rte_eth_dev_info_get(port, &info) == 0 &&
		    strcmp(rte_dev_name(info.device), device_name) == 0)
			return port;
	}
	return -ENODEV;
}

/* Whether a driver takes a virtual device of this name, or has taken the PCI device. Nothing is opened. */
int rw_knows_device(const char *device)
{
	struct rte_devargs parsed = {0};
	int result = rte_devargs_parse(&parsed, device);
	if (result != 0)
		return result;
	bool is_pci = strcmp(rte_bus_name(parsed.bus), "pci") == 0;
	rte_devargs_reset(&parsed);
	return is_pci && rw_port_find(device) < 0 ? -ENODEV : 0;
}

/* One queue each way and no offloads, so frames pass unchanged. */
int rw_port_setup(uint16_t port, struct rte_mempool *pool, uint16_t mtu, uint16_t rx_ring,
		  uint16_t tx_ring)
{
	struct rte_eth_conf conf = {.rxmode.mtu = mtu};
	int socket = rte_eth_dev_socket_id(port);
	int result = rte_eth_dev_configure(port, 1, 1, &conf);
	if (result == 0)
		result = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx_ring, &tx_ring);
	if (result == 0)
		result = rte_eth_rx_queue_setup(port, 0, rx_ring, socket, NULL, pool);
	if (result == 0)
		result = rte_eth_tx_queue_setup(port, 0, tx_ring, socket, NULL);
	return result;
}

int rw_port_link_up(uint16_t port)
{
	struct rte_eth_link link;
	int result = rte_eth_link_get_nowait(port, &link);
	return result < 0 ? result : link.link_status == RTE_ETH_LINK_UP;
}

int rw_port_read_stats(uint16_t port, struct rw_port_stats *stats)
{
	struct rte_eth_stats all;
	int result = rte_eth_stats_get(port, &all);
	if (result == 0)
		*stats = (struct rw_port_stats){all.imissed, all.ierrors, all.rx_nombuf, all.oerrors};
	return result;
}

void rw_port_remove(uint16_t port)
{
	struct rte_eth_dev_info info;
	int known = rte_eth_dev_info_get(port, &info) == 0;
	rte_eth_dev_close(port);
	if (known)
		rte_dev_remove(info.device);
}

uint16_t rw_rx_burst(uint16_t port, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, 0, mbufs, count);
}

uint16_t rw_tx_burst(uint16_t port, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, 0, mbufs, count);
}
