/* What only PCI devices need: their events, their link, chained buffers, and the state of their TX ring. */
#include "shim.h"

/* Written on EAL's interrupt thread. */
static unsigned events[RTE_MAX_ETHPORTS];

static int on_port_event(uint16_t port, enum rte_eth_event_type event, void *unused, void *result)
{
	unsigned bit = event == RTE_ETH_EVENT_INTR_RMV ? RW_REMOVED : RW_ASKS_RESET;
	__atomic_fetch_or(&events[port], bit, __ATOMIC_RELAXED);
	return 0;
}

/* VFIO asks for the device back, and the kernel waits until it is closed. */
static void on_device_event(const char *name, enum rte_dev_event_type event, void *unused)
{
	uint16_t port;
	if (event == RTE_DEV_EVENT_REMOVE && rte_eth_dev_get_port_by_name(name, &port) == 0)
		__atomic_fetch_or(&events[port], RW_REMOVED, __ATOMIC_RELAXED);
}

static void listen_to(uint16_t port)
{
	static const enum rte_eth_event_type wanted[] = {
		RTE_ETH_EVENT_INTR_RESET, RTE_ETH_EVENT_INTR_RMV, RTE_ETH_EVENT_RECOVERY_FAILED};
	static bool hears_devices;
	for (unsigned index = 0; index < RTE_DIM(wanted); index++)
		rte_eth_dev_callback_register(port, wanted[index], on_port_event, NULL);
	if (!hears_devices)
		hears_devices = rte_dev_event_callback_register(NULL, on_device_event, NULL) == 0;
}

unsigned rw_nic_take_events(uint16_t port)
{
	return __atomic_exchange_n(&events[port], 0, __ATOMIC_RELAXED);
}

const char *rw_nic_driver(uint16_t port)
{
	struct rte_eth_dev_info info;
	return rte_eth_dev_info_get(port, &info) == 0 && info.driver_name ? info.driver_name : "";
}

/* As rw_port_setup, and gives the size of the TX ring.
 * By default most NICs report what they have sent only once in 16 or 32 frames. */
int rw_nic_setup(uint16_t port, struct rte_mempool *pool, uint16_t mtu, uint16_t rx_ring,
		 uint16_t tx_ring, bool reports_each_frame)
{
	struct rte_eth_dev_info info;
	int result = rte_eth_dev_info_get(port, &info);
	if (result != 0)
		return result;
	struct rte_eth_conf conf = {.rxmode.mtu = mtu};
	conf.intr_conf.rmv = (*info.dev_flags & RTE_ETH_DEV_INTR_RMV) != 0;
	/* A NIC may use only a part of a large buffer. */
	if (mtu > RTE_ETHER_MTU && rte_pktmbuf_data_room_size(pool) > RTE_MBUF_DEFAULT_BUF_SIZE)
		conf.rxmode.offloads = info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER;
	struct rte_eth_txconf tx = info.default_txconf;
	tx.tx_rs_thresh = 1;
	tx.tx_thresh.wthresh = 0;

	listen_to(port);
	int socket = rte_eth_dev_socket_id(port);
	result = rte_eth_dev_configure(port, 1, 1, &conf);
	/* Room for two VLAN tags is the default, and a NIC that is held to the standard MTU must still start. */
	if (result != 0 && mtu > RTE_ETHER_MTU && mtu <= RTE_ETHER_MTU + 2 * RTE_VLAN_HLEN) {
		conf.rxmode.mtu = RTE_ETHER_MTU;
		result = rte_eth_dev_configure(port, 1, 1, &conf);
	}
	if (result == 0)
		result = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx_ring, &tx_ring);
	if (result == 0)
		result = rte_eth_rx_queue_setup(port, 0, rx_ring, socket, NULL, pool);
	if (result == 0)
		result = rte_eth_tx_queue_setup(port, 0, tx_ring, socket,
						reports_each_frame ? &tx : NULL);
	return result == 0 ? tx_ring : result;
}

/* Zero if the link is down, or its speed unknown. */
uint32_t rw_nic_megabits(uint16_t port)
{
	struct rte_eth_link link;
	bool is_up = rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
	return is_up && link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN ? link.link_speed : 0;
}

int rw_nic_set_pause(uint16_t port, bool is_on)
{
	struct rte_eth_fc_conf conf;
	int result = rte_eth_dev_flow_ctrl_get(port, &conf);
	conf.mode = is_on ? RTE_ETH_FC_FULL : RTE_ETH_FC_NONE;
	return result == 0 ? rte_eth_dev_flow_ctrl_set(port, &conf) : result;
}

/* Whether the NIC stops sending when its neighbour asks. */
int rw_nic_has_pause(uint16_t port)
{
	struct rte_eth_fc_conf conf;
	int result = rte_eth_dev_flow_ctrl_get(port, &conf);
	return result < 0 ? result : conf.mode == RTE_ETH_FC_FULL || conf.mode == RTE_ETH_FC_RX_PAUSE;
}

/* Leaves the frame in its first buffer. One that does not fit fills it, and so is too long for any port. */
static void join(struct rte_mbuf *first)
{
	for (struct rte_mbuf *part = first->next; part; part = part->next) {
		uint16_t length = RTE_MIN(part->data_len, rte_pktmbuf_tailroom(first));
		memcpy(rte_pktmbuf_mtod_offset(first, char *, first->data_len),
		       rte_pktmbuf_mtod(part, char *), length);
		first->data_len += length;
	}
	rte_pktmbuf_free(first->next);
	first->next = NULL;
	first->nb_segs = 1;
	first->pkt_len = first->data_len;
}

uint16_t rw_nic_rx_burst(uint16_t port, struct rte_mbuf **mbufs, uint16_t count)
{
	count = rte_eth_rx_burst(port, 0, mbufs, count);
	for (uint16_t index = 0; index < count; index++)
		if (unlikely(mbufs[index]->nb_segs > 1))
			join(mbufs[index]);
	return count;
}

static bool is_unfinished(uint16_t port, uint16_t ring, uint16_t age)
{
	return rte_eth_tx_descriptor_status(port, 0, ring - age) == RTE_ETH_TX_DESC_FULL;
}

/* How many of the last `most` frames the NIC has not finished with. Each took one descriptor, and they finish in order. */
uint16_t rw_nic_unfinished(uint16_t port, uint16_t ring, uint16_t most)
{
	if (most == 0 || is_unfinished(port, ring, most))
		return most;
	uint16_t known = 0, finished = most;
	while (finished - known > 1) {
		uint16_t age = known == 0 ? 1 : (known + finished) / 2;
		if (is_unfinished(port, ring, age))
			known = age;
		else
			finished = age;
	}
	return known;
}

/* Makes the driver give back the buffers that it has sent. vmxnet3 does so in every burst, even an empty one. virtio does
 * so only to make room, so it is offered a frame with more segments than its ring has, which it must then refuse. */
void rw_nic_reclaim(uint16_t port, struct rte_mbuf *oversized)
{
	if (!oversized) {
		rte_eth_tx_burst(port, 0, &oversized, 0);
		return;
	}
	oversized->nb_segs = 1 << 14;
	rte_eth_tx_burst(port, 0, &oversized, 1);
	oversized->nb_segs = 1;
}

void rw_mbuf_share(struct rte_mbuf *mbuf) { rte_mbuf_refcnt_update(mbuf, 1); }

bool rw_mbuf_release_if_last(struct rte_mbuf *mbuf)
{
	bool is_last = rte_mbuf_refcnt_read(mbuf) == 1;
	if (is_last)
		rte_pktmbuf_free(mbuf);
	return is_last;
}
