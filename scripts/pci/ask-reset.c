/* No emulated NIC asks for a reset. Preloaded into the switch, this asks for port 0 as a driver does, once the file
 * /run/ask-reset appears. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <rte_ethdev.h>
#include <unistd.h>

static void *ask(void *unused)
{
	while (unlink("/run/ask-reset") != 0)
		usleep(100000);
	int (*raise_event)(void *, enum rte_eth_event_type, void *) =
		dlsym(RTLD_DEFAULT, "rte_eth_dev_callback_process");
	raise_event(dlsym(RTLD_DEFAULT, "rte_eth_devices"), RTE_ETH_EVENT_INTR_RESET, NULL);
	return unused;
}

__attribute__((constructor)) static void start(void)
{
	pthread_t thread;
	pthread_create(&thread, NULL, ask, NULL);
}
