// A controller-runtime webhook with the rules of TeamRoleBinding v1alpha2 that mutate or deny.
// It does less than Rolegate: it has no look-ups, no warnings and no log line per decision.
package main

import (
	"context"
	"flag"
	"log"
	"slices"
	"strings"
	"time"

	"github.com/go-logr/logr"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metavalidation "k8s.io/apimachinery/pkg/apis/meta/v1/validation"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/webhook"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"
)

const (
	expiresAt         = "rolegate.dev/expires-at"
	namespaceSelector = "rolegate.dev/namespace-selector"
)

var groupVersion = schema.GroupVersion{Group: "greenhouse.sap", Version: "v1alpha2"}

type rules struct{}

func blank(text string) bool { return strings.TrimSpace(text) == "" }

func isPattern(entry string) bool { return strings.Contains(entry, "*") }

func (rules) Default(_ context.Context, binding *TeamRoleBinding) error {
	var teams []string
	for _, team := range append(binding.Spec.TeamRefs, binding.Spec.TeamRef) {
		if !blank(team) && !slices.Contains(teams, team) {
			teams = append(teams, team)
		}
	}
	binding.Spec.TeamRefs, binding.Spec.TeamRef = teams, ""
	return nil
}

func (rules) ValidateCreate(_ context.Context, binding *TeamRoleBinding) (admission.Warnings, error) {
	return nil, invalid(binding, contentFaults(binding))
}

func (rules) ValidateUpdate(_ context.Context, old, binding *TeamRoleBinding) (admission.Warnings, error) {
	faults := contentFaults(binding)
	if len(faults) > 0 {
		stored := contentFaults(old)
		faults = slices.DeleteFunc(faults, func(fault *field.Error) bool {
			return slices.ContainsFunc(stored, func(other *field.Error) bool { return other.Error() == fault.Error() })
		})
	}
	if binding.Spec.TeamRoleRef != old.Spec.TeamRoleRef {
		faults = append(faults, field.Forbidden(field.NewPath("spec", "teamRoleRef"), "cannot change"))
	}
	if (len(binding.Spec.Namespaces) == 0) != (len(old.Spec.Namespaces) == 0) {
		faults = append(faults, field.Forbidden(field.NewPath("spec", "namespaces"), "the scope cannot change"))
	}
	return nil, invalid(binding, faults)
}

func (rules) ValidateDelete(context.Context, *TeamRoleBinding) (admission.Warnings, error) {
	return nil, nil
}

func contentFaults(binding *TeamRoleBinding) (faults field.ErrorList) {
	spec, path := binding.Spec, field.NewPath("spec")
	if blank(spec.TeamRoleRef) {
		faults = append(faults, field.Required(path.Child("teamRoleRef"), ""))
	}
	selector := spec.ClusterSelector.LabelSelector
	byLabel := selector != nil && len(selector.MatchLabels)+len(selector.MatchExpressions) > 0
	if byLabel != blank(spec.ClusterSelector.ClusterName) {
		faults = append(faults, field.Required(path.Child("clusterSelector"), "one of clusterName and labelSelector"))
	}
	faults = append(faults, metavalidation.ValidateLabelSelector(
		selector, metavalidation.LabelSelectorValidationOptions{}, path.Child("clusterSelector", "labelSelector"))...)
	each := func(child string, values []string, check func(string) []string) {
		for index, value := range values {
			if messages := check(value); len(messages) > 0 {
				faults = append(faults, field.Invalid(path.Child(child).Index(index), value, messages[0]))
			}
		}
	}
	each("namespaces", spec.Namespaces, func(entry string) []string {
		return validation.IsDNS1123Label(strings.ReplaceAll(entry, "*", "x"))
	})
	if text, present := binding.Annotations[namespaceSelector]; present {
		annotation := field.NewPath("metadata", "annotations").Key(namespaceSelector)
		if parsed, err := labels.Parse(text); err != nil || parsed.Empty() {
			faults = append(faults, field.Invalid(annotation, text, "not a selector"))
		}
		if !slices.ContainsFunc(spec.Namespaces, isPattern) {
			faults = append(faults, field.Invalid(annotation, text, "no pattern to narrow"))
		}
	}
	each("teamRefs", spec.TeamRefs, validation.IsDNS1123Subdomain)
	if index := slices.IndexFunc(spec.Usernames, blank); index >= 0 {
		faults = append(faults, field.Required(path.Child("usernames").Index(index), ""))
	}
	if text, present := binding.Annotations[expiresAt]; present {
		if _, err := time.Parse(time.RFC3339, text); err != nil {
			faults = append(faults, field.Invalid(field.NewPath("metadata", "annotations").Key(expiresAt), text, "not RFC 3339"))
		}
	}
	return faults
}

func invalid(binding *TeamRoleBinding, faults field.ErrorList) error {
	if len(faults) == 0 {
		return nil
	}
	return apierrors.NewInvalid(groupVersion.WithKind("TeamRoleBinding").GroupKind(), binding.Name, faults)
}

func main() {
	port := flag.Int("port", 0, "port on loopback")
	certDir := flag.String("cert-dir", "", "folder with tls.crt and tls.key")
	flag.Parse()
	ctrllog.SetLogger(logr.Discard())

	scheme := runtime.NewScheme()
	scheme.AddKnownTypes(groupVersion, &TeamRoleBinding{})
	server := webhook.NewServer(webhook.Options{Host: "127.0.0.1", Port: *port, CertDir: *certDir})
	server.Register("/mutate", admission.WithDefaulter[*TeamRoleBinding](scheme, rules{}))
	server.Register("/validate", admission.WithValidator[*TeamRoleBinding](scheme, rules{}))
	log.Fatal(server.Start(context.Background()))
}
