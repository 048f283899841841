package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/xbroker/xbroker/auth"
)

func (s *Settings) resolveUsers(r *resolver) error {
	if _, isSet := r.found[PasswordFileKey]; s.passwordFile != NoPasswords {
		s.Broker.Auth.PasswordFile = s.passwordFile
	} else {
		s.OpenToAll = isSet
	}
	s.Broker.Auth.Roles = make(map[string][]string)
	for _, user := range r.members(rolesPrefix, "") {
		var roles []string
		if _, err := r.apply(rolesPrefix+user, list(&roles)); err != nil {
			return err
		}
		s.Broker.Auth.Roles[user] = roles
	}
	s.Broker.Auth.ControlFirst, s.Broker.Auth.Permissions = s.chain == controlFirst, make(map[string]auth.Role)
	for _, name := range r.members(permissionsPrefix, "") {
		var grants []string
		if _, err := r.apply(permissionsPrefix+name, list(&grants)); err != nil {
			return err
		}
		role, err := auth.ParseRole(grants)
		if name == auth.AdminRole {
			err = errors.New("the role admin is built in")
		}
		if s.Broker.Auth.Permissions[name] = role; err != nil {
			return fmt.Errorf("%s: %w", r.origins(permissionsPrefix+name), err)
		}
	}
	trusted := make(map[string]bool)
	for _, user := range r.members(trustKey+"/", "") {
		var trust bool
		if _, err := r.apply(trustKey+"/"+user, boolean(&trust)); err != nil {
			return err
		}
		trusted[user] = trust
	}
	s.Broker.TrustSender = func(login string) bool {
		trust, isNamed := trusted[login]
		return trust || !isNamed && s.trustAllSenders
	}
	return nil
}

// idleRoles warns of the roles that have no permissions. A slip in a name would
// otherwise leave its user, unseen, with all that the password file allows.
func (s *Settings) idleRoles(r *resolver) (notes []Note) {
	policy := s.Broker.Auth.Policy
	for _, user := range slices.Sorted(maps.Keys(policy.Roles)) {
		for _, role := range policy.Roles[user] {
			if _, isDefined := policy.Permissions[role]; !isDefined && role != auth.AdminRole && s.Broker.Auth.PasswordFile != "" {
				notes = append(notes, Note{true, fmt.Sprintf("%s names the role %s, but there is no %s%[2]s; the role neither grants nor restricts anything",
					r.origins(rolesPrefix+user), role, permissionsPrefix)})
			}
		}
	}
	return notes
}
