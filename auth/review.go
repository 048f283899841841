package auth

import (
	"fmt"
	"maps"
	"slices"

	"github.com/xbroker/xbroker/qos/spelling"
)

// maxNamed bounds the users that one warning lists.
const maxNamed = 10

// review warns of what admits more than may be meant, and cannot be told from intent.
func (a *Authenticator) review(u *users) {
	policy := a.policy.Load()
	names := slices.Sorted(maps.Keys(u.byName))
	anyHasRights := slices.ContainsFunc(names, func(name string) bool { return u.byName[name].rightsText != "" })
	var passwordless, unstated []string
	for _, name := range names {
		e := u.byName[name]
		if e.usable && e.hash == nil {
			passwordless = append(passwordless, name)
		}
		if e.usable && anyHasRights && !e.statesRights && len(policy.Roles[name]) == 0 {
			unstated = append(unstated, name)
		}
	}
	a.warnOf(passwordless, "users of the password file have no hash, so any password admits them")
	a.warnOf(unstated, "users of the password file have no rights field, and so may use all topics; "+
		"Apache's htpasswd drops that field. If this is meant, end their lines with a colon")
	a.warnOf(a.strangersWithRoles(u, policy, names), "auth.roles names users who are not in the password file")
}

// strangersWithRoles returns the users whose roles apply to nobody. The one who was meant lacks their restrictions.
func (a *Authenticator) strangersWithRoles(u *users, policy *Policy, names []string) []string {
	var strangers []string
	for _, user := range slices.Sorted(maps.Keys(policy.Roles)) {
		_, isKnown := u.find(user, a.config.PartialNames)
		if isKnown {
			continue
		}
		if len(strangers) < maxNamed {
			user += spelling.Hint(user, names)
		}
		strangers = append(strangers, user)
	}
	return strangers
}

func (a *Authenticator) warnOf(names []string, warning string) {
	if len(names) == 0 {
		return
	}
	if len(names) > maxNamed {
		names = append(names[:maxNamed:maxNamed], fmt.Sprintf("and %d more", len(names)-maxNamed))
	}
	a.file.log.Warn(warning, "file", a.file.path, "users", names)
}
