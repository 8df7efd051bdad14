// A Vulkan driver that passes every call on to lavapipe, until a file named after the process's id appears in the
// working directory. From then on, its device is lost.
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { DEVICE_LOST = -4 };
typedef void *(*Lookup)(void *, const char *);

static Lookup look_up_in_device;
static int (*submit)(void *, uint32_t, const void *, uint64_t);

static void *of_lavapipe(const char *name) { return dlsym(dlopen("libvulkan_lvp.so", RTLD_NOW), name); }

static int submit_unless_lost(void *queue, uint32_t count, const void *work, uint64_t fence) {
    char name[32];
    snprintf(name, sizeof name, "%d", getpid());
    return access(name, F_OK) == 0 ? DEVICE_LOST : submit(queue, count, work, fence);
}

static void *device_function(void *device, const char *name) {
    void *found = look_up_in_device(device, name);
    if (strcmp(name, "vkGetDeviceProcAddr") == 0) return device_function;
    if (strcmp(name, "vkQueueSubmit") != 0) return found;
    submit = found;
    return submit_unless_lost;
}

void *vk_icdGetInstanceProcAddr(void *instance, const char *name) {
    void *found = ((Lookup)of_lavapipe("vk_icdGetInstanceProcAddr"))(instance, name);
    if (!found || strcmp(name, "vkGetDeviceProcAddr") != 0) return found;
    look_up_in_device = found;
    return device_function;
}

int vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    return ((int (*)(uint32_t *))of_lavapipe("vk_icdNegotiateLoaderICDInterfaceVersion"))(version);
}
