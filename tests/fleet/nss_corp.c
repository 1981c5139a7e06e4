/* A name service that behaves as sssd does with a domain of Active Directory.
 *
 * It lists nothing. It answers to `name`, `CORP\name` and `name@corp.example` in any case, always
 * with the last of these in lower case. Its one user, carol, is in `contractors`, and is the last
 * of the 50,000 members of `everyone`. */

#include <errno.h>
#include <grp.h>
#include <nss.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#define CAROL "carol@corp.example"
enum { CAROL_ID = 70000, CONTRACTORS = 70001, EVERYONE = 70002, MEMBERS = 50000, NAME_SIZE = 40 };

static int is_name_of(const char *asked, const char *short_name) {
    char down_level[64], qualified[64];
    snprintf(down_level, sizeof down_level, "CORP\\%s", short_name);
    snprintf(qualified, sizeof qualified, "%s@corp.example", short_name);
    return !strcasecmp(asked, short_name) || !strcasecmp(asked, down_level) ||
           !strcasecmp(asked, qualified);
}

enum nss_status _nss_corp_getpwuid_r(uid_t uid, struct passwd *user, char *, size_t, int *) {
    if (uid != CAROL_ID)
        return NSS_STATUS_NOTFOUND;
    *user = (struct passwd){CAROL, "*", CAROL_ID, CONTRACTORS, "", "/", "/bin/sh"};
    return NSS_STATUS_SUCCESS;
}

enum nss_status _nss_corp_getpwnam_r(const char *name, struct passwd *user, char *buffer,
                                     size_t size, int *error) {
    uid_t uid = is_name_of(name, "carol") ? CAROL_ID : 0;
    return _nss_corp_getpwuid_r(uid, user, buffer, size, error);
}

enum nss_status _nss_corp_getgrgid_r(gid_t gid, struct group *group, char *buffer, size_t size,
                                     int *error) {
    if (gid != CONTRACTORS && gid != EVERYONE)
        return NSS_STATUS_NOTFOUND;
    size_t others = gid == EVERYONE ? MEMBERS - 1 : 0;
    size_t pointers = (others + 2) * sizeof(char *);
    if (size < pointers + others * NAME_SIZE) {
        *error = ERANGE;
        return NSS_STATUS_TRYAGAIN;
    }
    char **members = (char **)buffer;
    for (size_t n = 0; n < others; n++) {
        members[n] = buffer + pointers + n * NAME_SIZE;
        snprintf(members[n], NAME_SIZE, "member%zu@corp.example", n);
    }
    members[others] = CAROL;
    members[others + 1] = NULL;
    char *name = gid == EVERYONE ? "everyone@corp.example" : "contractors@corp.example";
    *group = (struct group){name, "*", gid, members};
    return NSS_STATUS_SUCCESS;
}

enum nss_status _nss_corp_getgrnam_r(const char *name, struct group *group, char *buffer,
                                     size_t size, int *error) {
    gid_t gid = is_name_of(name, "contractors") ? CONTRACTORS
                : is_name_of(name, "everyone")  ? EVERYONE
                                                : 0;
    return _nss_corp_getgrgid_r(gid, group, buffer, size, error);
}

enum nss_status _nss_corp_initgroups_dyn(const char *name, gid_t, long *count, long *capacity,
                                         gid_t **gids, long limit, int *error) {
    if (!is_name_of(name, "carol"))
        return NSS_STATUS_NOTFOUND;
    if (*count == *capacity) {
        if (limit > 0 && *capacity >= limit)
            return NSS_STATUS_SUCCESS;
        gid_t *grown = realloc(*gids, (*capacity + 1) * sizeof(gid_t));
        if (!grown) {
            *error = ENOMEM;
            return NSS_STATUS_TRYAGAIN;
        }
        *gids = grown;
        ++*capacity;
    }
    (*gids)[(*count)++] = EVERYONE;
    return NSS_STATUS_SUCCESS;
}
