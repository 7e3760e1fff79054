/* Where the viscous term and the divergence meet in a straight cell. */

/* Turn the velocity's gradient into the stress, in place, and take its trace beforehand. */
INLINE void make_stress(int blocks, vec viscosity, const real *field, vec measure, const vec p[NP],
                        vec stress[DIM][DIM][NP], vec divergence[NP]) {
  EACH(k, NP) divergence[k] = trace(stress, k);
#if VARYING
  if (blocks & BLOCK_A) weigh_gradient(field, stress);
#endif
  EACH(k, NP) {
    if (blocks & BLOCK_A) apply_viscosity(viscosity, stress, k);
    if (blocks & BLOCK_GRADIENT) subtract_pressure(measure * p[k], stress, k);
  }
}
